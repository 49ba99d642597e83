// The unit square without its upper right quarter. Make the mesh with: gmsh -2 lshape.geo
h = 0.15;
Point(1) = {0, 0, 0, h};
Point(2) = {1, 0, 0, h};
Point(3) = {1, 0.5, 0, h};
Point(4) = {0.5, 0.5, 0, h / 3};
Point(5) = {0.5, 1, 0, h};
Point(6) = {0, 1, 0, h};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("notch") = {3, 4};
Physical Curve("outer") = {1, 2, 5, 6};
Physical Surface("domain") = {1};
