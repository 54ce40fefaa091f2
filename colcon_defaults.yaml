# colcon stops at the first package that it finds, so the nested one must be named.
build: {base-paths: [., steap_msgs]}
test: {base-paths: [., steap_msgs]}
list: {base-paths: [., steap_msgs]}
