# ROS 2 Jazzy with Gazebo Harmonic and rviz2. NOT BUILT by us: it follows docs/install.md, which says what has been run.
#
#   docker build -t steap_ros .
#   docker run --rm steap_ros ros2 launch steap_ros gazebo.launch.py gui:=false rviz:=false
FROM ros:jazzy
SHELL ["/bin/bash", "-c"]
WORKDIR /opt/steap_ros

# The manifests come first, so that a change to the code does not install Gazebo again.
COPY package.xml .
COPY steap_msgs/package.xml steap_msgs/
RUN apt-get update && rosdep update --rosdistro jazzy \
    && apt-get install -y --no-install-recommends python3-venv libegl1 libgl1-mesa-dri \
    && rosdep install --from-paths . steap_msgs --ignore-src --rosdistro jazzy -y \
    && rm -rf /var/lib/apt/lists/*

COPY . .
RUN python3 -m venv --system-site-packages /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --editable '.[viewer]' 'numpy<2'
ENV PATH=/opt/venv/bin:$PATH PYTHONPATH=/opt/venv/lib/python3.12/site-packages
RUN source /opt/ros/jazzy/setup.bash && python -m colcon build --base-paths . steap_msgs \
    && source install/setup.bash \
    && python -c "from steap_ros.cli.prepare import prepare; prepare()"

ENTRYPOINT ["/bin/bash", "-c", "source /opt/steap_ros/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "steap_ros", "sim.launch.py"]
