// The unit interval, finer towards its right end. Make the mesh with: gmsh -1 rod.geo
Point(1) = {0, 0, 0, 0.1};
Point(2) = {1, 0, 0, 0.03};
Line(1) = {1, 2};

Physical Point("left") = {1};
Physical Point("right") = {2};
Physical Curve("rod") = {1};
