"""Plants with bills of material, routings and stock: reading them, checking their plans, and planning them."""
