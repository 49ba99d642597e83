"""P1 functions: their space, data, quadrature, and transfer between meshes."""
