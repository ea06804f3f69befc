"""The compiled planner. One set of kernels serves every option.

A plan is a graph: lots have operations, operations and shipments have needs, and pegs tie each need to the
lots, stock and offers that cover it. Any timing that respects the pegs keeps all stock above zero, so the
kernels never look at stock over time. There are three steps, and the searches combine them:

- `insertion` adds one demand: it nets, explodes the bill and puts each new operation into the earliest gap.
- `timing` gives new times to a list of operations, forward from now or backward from the promises.
- `netting` pegs everything anew by time, makes what is short and drops what nobody needs.
"""
