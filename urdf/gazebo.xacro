<?xml version="1.0"?>
<!-- Gazebo's plugins and sensors for a robot file, on the topics that steap_ros bridges. For Harmonic and Ionic. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <!-- Imposes a twist on the base, and reports its true pose. -->
  <xacro:macro name="omni_drive">
    <gazebo>
      <plugin filename="gz-sim-velocity-control-system" name="gz::sim::systems::VelocityControl">
        <topic>/steap/cmd_vel</topic>
      </plugin>
      <plugin filename="gz-sim-odometry-publisher-system" name="gz::sim::systems::OdometryPublisher">
        <odom_topic>/steap/truth</odom_topic>
        <odom_publish_frequency>50</odom_publish_frequency>
      </plugin>
      <plugin filename="gz-sim-joint-state-publisher-system" name="gz::sim::systems::JointStatePublisher">
        <topic>/steap/joint_states</topic>
      </plugin>
    </gazebo>
  </xacro:macro>

  <!-- A ball for the base to slide on: the world's floor has no friction. -->
  <xacro:macro name="glider" params="name parent radius xyz">
    <joint name="${name}_mount" type="fixed">
      <parent link="${parent}"/>
      <child link="${name}"/>
      <origin xyz="${xyz}"/>
    </joint>
    <link name="${name}">
      <collision><geometry><sphere radius="${radius}"/></geometry></collision>
      <inertial>
        <mass value="1"/>
        <inertia ixx="${0.4 * radius**2}" iyy="${0.4 * radius**2}" izz="${0.4 * radius**2}" ixy="0" ixz="0" iyz="0"/>
      </inertial>
    </link>
  </xacro:macro>

  <!-- A velocity controller for each joint in a list of names. -->
  <xacro:macro name="arm_control" params="joints index:=0">
    <xacro:if value="${index &lt; len(joints)}">
      <gazebo>
        <plugin filename="gz-sim-joint-controller-system" name="gz::sim::systems::JointController">
          <joint_name>${joints[index]}</joint_name>
          <topic>/steap/joint_${index}</topic>
        </plugin>
      </gazebo>
      <xacro:arm_control joints="${joints}" index="${index + 1}"/>
    </xacro:if>
  </xacro:macro>

  <!-- Gazebo's cameras look along x, so `link` is not the optical frame. They see through what is nearer than
       their near plane, so that is close, and the gazebo node marks what is too near for the real camera. -->
  <xacro:macro name="depth_camera" params="link sensor">
    <gazebo reference="${link}">
      <sensor name="depth" type="depth_camera">
        <topic>/steap/depth</topic>
        <update_rate>${sensor.get('rate', 10)}</update_rate>
        <camera>
          <horizontal_fov>${sensor['fov']}</horizontal_fov>
          <image>
            <width>${sensor['width']}</width>
            <height>${sensor['height']}</height>
            <format>R_FLOAT32</format>
          </image>
          <clip><near>${min(sensor['range'][0], 0.05)}</near><far>${sensor['range'][1]}</far></clip>
        </camera>
      </sensor>
    </gazebo>
  </xacro:macro>

  <!-- A full circle does not repeat its first beam. -->
  <xacro:macro name="laser" params="sensor">
    <gazebo reference="${sensor['frame']}">
      <sensor name="laser" type="gpu_lidar">
        <topic>/steap/laser</topic>
        <update_rate>${sensor.get('rate', 10)}</update_rate>
        <lidar>
          <scan>
            <horizontal>
              <samples>${sensor['width']}</samples>
              <min_angle>${-sensor['fov'] / 2}</min_angle>
              <max_angle>${sensor['fov'] * (0.5 - (sensor['fov'] >= 6.28) / sensor['width'])}</max_angle>
            </horizontal>
          </scan>
          <range><min>${sensor['range'][0]}</min><max>${sensor['range'][1]}</max></range>
        </lidar>
      </sensor>
    </gazebo>
  </xacro:macro>
</robot>
