<?xml version="1.0"?>
<!-- Stanley Innovation's Vector with a JACO2. Frames and the footprint are the maker's; the other
     shapes are approximate, so compare them with your robot. -->
<robot name="vector" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>
  <xacro:include filename="jaco2.xacro"/>

  <xacro:macro name="wheel" params="x y">
    <xacro:cylinder radius="0.0762" length="0.09" xyz="${x * 0.250865} ${y * 0.214175} 0" rpy="${pi/2} 0 0"
                    colour="carbon" solid="false"/>
    <xacro:cylinder radius="0.04" length="0.1" xyz="${x * 0.250865} ${y * 0.214175} 0" rpy="${pi/2} 0 0"
                    colour="accent" solid="false"/>
  </xacro:macro>

  <link name="base_link"/>
  <xacro:fixed parent="base_link" child="base_chassis_link" xyz="0 0 0.0762"/>
  <link name="base_chassis_link">
    <xacro:box size="0.730 0.552 0.339" xyz="0 0 0.1133"/>
    <xacro:box size="0.68 0.33 0.11" xyz="0 0 0.025" colour="graphite" solid="false"/>
    <xacro:box size="0.730 0.552 0.085" xyz="0 0 0.1225" colour="shell" solid="false"/>
    <xacro:box size="0.58 0.50 0.07" xyz="-0.05 0 0.2" colour="graphite" solid="false"/>
    <xacro:box size="0.730 0.552 0.036" xyz="0 0 0.253" colour="shell" solid="false"/>
    <xacro:box size="0.70 0.52 0.012" xyz="0 0 0.2768" colour="accent" solid="false"/>
    <xacro:wheel x="1" y="1"/>
    <xacro:wheel x="1" y="-1"/>
    <xacro:wheel x="-1" y="1"/>
    <xacro:wheel x="-1" y="-1"/>
    <xacro:mass kg="55.9" x="0.730" y="0.552" z="0.339" xyz="0 0 0.1133"/>
  </link>

  <xacro:fixed parent="base_link" child="column_link" xyz="0.15 0 0.359"/>
  <link name="column_link">
    <xacro:box size="0.10 0.12 1.19" xyz="0 0 0.595" colour="aluminium"/>
    <xacro:box size="0.30 0.06 0.03" xyz="0.12 0 1.205" colour="graphite"/>
    <xacro:mass kg="5.10" x="0.10" y="0.12" z="1.19" xyz="0 0 0.595"/>
  </link>

  <joint name="linear_joint" type="prismatic">
    <parent link="base_link"/>
    <child link="linear_actuator_link"/>
    <origin xyz="0.22807 0 0.53645"/>
    <axis xyz="0 0 1"/>
    <limit lower="0" upper="0.855" velocity="0.1" effort="500"/>
  </joint>
  <link name="linear_actuator_link">
    <xacro:box size="0.088 0.15 0.16" xyz="0.0168 0 0" colour="accent"/>
    <xacro:mass kg="2.0" x="0.088" y="0.15" z="0.16" xyz="0.0168 0 0"/>
  </link>
  <!-- The arm's first axis points forward. -->
  <xacro:fixed parent="linear_actuator_link" child="j2n6s300_link_base" xyz="0.0608 0 0" rpy="${pi/2} 0 ${pi/2}"/>

  <!-- The laser hangs upside down. -->
  <xacro:fixed parent="base_link" child="base_laser_link" xyz="0.35 0 0.2762" rpy="${pi} 0 0"/>
  <link name="base_laser_link">
    <xacro:cylinder radius="0.03" length="0.06" xyz="-0.015 0 -0.005" colour="carbon" solid="false"/>
    <xacro:mass kg="0.25" x="0.06" y="0.06" z="0.06"/>
  </link>

  <joint name="tilt_joint" type="revolute">
    <parent link="base_link"/>
    <child link="kinect_link"/>
    <origin xyz="0.39495 0 1.63995"/>
    <axis xyz="0 1 0"/>
    <limit lower="-1" upper="1" velocity="1" effort="5"/>
  </joint>
  <link name="kinect_link">
    <xacro:box size="0.066 0.25 0.05" xyz="-0.033 0 0" colour="carbon"/>
    <xacro:cylinder radius="0.012" length="0.004" rpy="0 ${pi/2} 0" colour="aluminium" solid="false"/>
    <xacro:cylinder radius="0.02" length="0.05" xyz="-0.033 0 -0.045" colour="graphite" solid="false"/>
    <xacro:mass kg="0.7" x="0.066" y="0.25" z="0.05" xyz="-0.033 0 0"/>
  </link>
  <xacro:fixed parent="kinect_link" child="camera_depth_optical_frame" rpy="${-pi/2} 0 ${-pi/2}"/>
  <link name="camera_depth_optical_frame"/>
  <!-- Registered depth comes in the colour camera's frame. -->
  <xacro:fixed parent="kinect_link" child="camera_rgb_optical_frame" xyz="0 -0.025 0" rpy="${-pi/2} 0 ${-pi/2}"/>
  <link name="camera_rgb_optical_frame"/>
</robot>
