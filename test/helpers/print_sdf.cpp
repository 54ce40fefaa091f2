// Load a world with Gazebo's own parser, and print it with its URDF converted.
#include <iostream>
#include <sdf/Root.hh>

int main(int, char **arguments) {
  sdf::Root root;
  const sdf::Errors errors = root.Load(arguments[1]);
  for (const sdf::Error &error : errors) std::cerr << error << "\n";
  if (errors.empty()) std::cout << root.Element()->ToString("");
  return !errors.empty();
}
