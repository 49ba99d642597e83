// The unit square with a round hole. Make the mesh with: gmsh -2 plate.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Disk(2) = {0.7, 0.3, 0, 0.12};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};

hole() = Curve In BoundingBox{0.5, 0.1, -1, 0.9, 0.5, 1};
outer() = Abs(Boundary{Surface{3};});
outer() -= hole();
Physical Curve("hole") = hole();
Physical Curve("outer") = outer();
Physical Surface("plate") = {3};
Mesh.MeshSizeMax = 0.07;
