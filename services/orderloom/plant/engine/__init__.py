"""Assigns orders to days, for `quote` and `order_plan`.

Every order has a window of days, and all that a plan costs follows from the windows. `packing` fits orders
into their windows; `choosing` chooses the windows; `relaxation` and `exact` supply bounds and proofs.
`crowded` takes over where many orders must give way.
"""
