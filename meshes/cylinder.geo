// A cylinder that fills the unit cube's height. Make the mesh with: gmsh -3 cylinder.geo
SetFactory("OpenCASCADE");
Cylinder(1) = {0.5, 0.5, 0, 0, 0, 1, 0.5};

Physical Surface("wall") = {1};
Physical Surface("top") = {2};
Physical Surface("bottom") = {3};
Physical Volume("cylinder") = {1};
Mesh.MeshSizeMax = 0.25;
