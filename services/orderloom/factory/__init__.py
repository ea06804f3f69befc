"""Plants with bills of material, routings and stock: reading, checking and planning them."""
