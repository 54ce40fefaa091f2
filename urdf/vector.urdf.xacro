<?xml version="1.0"?>
<!-- Stanley Innovation's Vector with a JACO2. The frames are the maker's, and the collision spheres
     contain the maker's collision meshes. Compare them with your robot. -->
<robot name="vector" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="hand" default="kinova"/>
  <xacro:property name="hand" value="$(arg hand)"/>
  <xacro:include filename="parts.xacro"/>
  <xacro:include filename="jaco2.xacro"/>

  <xacro:macro name="wheel" params="x y">
    <xacro:cylinder radius="0.0762" length="0.09" xyz="${x * 0.250865} ${y * 0.214175} 0" rpy="${pi/2} 0 0"
                    colour="carbon" solid="false"/>
    <xacro:cylinder radius="0.04" length="0.1" xyz="${x * 0.250865} ${y * 0.214175} 0" rpy="${pi/2} 0 0"
                    colour="accent" solid="false"/>
  </xacro:macro>

  <xacro:macro name="brace" params="sign">
    <xacro:box size="0.03 0.03 0.84" xyz="-0.245 ${sign * 0.115} 0.35" rpy="0 0.57 0" colour="aluminium" solid="false"/>
    <xacro:box size="0.10 0.03 0.72" xyz="0.025 ${sign * 0.175} 0.355" rpy="${sign * 0.165} 0 0" colour="shell" solid="false"/>
    <xacro:box size="0.10 0.13 0.03" xyz="0.025 ${sign * 0.065} 0.7" colour="shell" solid="false"/>
  </xacro:macro>

  <xacro:macro name="optical_frame" params="name y">
    <xacro:fixed parent="kinect_ir_link" child="${name}" xyz="0 ${y} 0" rpy="${-pi/2} 0 ${-pi/2}"/>
    <link name="${name}"/>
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
    <xacro:box size="0.08 0.08 0.716" xyz="0.038 0 0.358" colour="aluminium" solid="false"/>
    <xacro:box size="0.08 0.08 0.62" xyz="0.038 0 1.026" colour="aluminium"/>
    <xacro:box size="0.15 0.07 0.05" xyz="0.153 0 1.165" colour="graphite"/>
    <xacro:brace sign="1"/>
    <xacro:brace sign="-1"/>
    <!-- The maker's mesh for the braces is a solid wedge, as wide and long as the deck at its foot. -->
    <xacro:bumper radius="0.187" xyz="-0.344 0 -0.011"/>
    <xacro:bumper radius="0.173" xyz="-0.038 -0.126 0.041"/>
    <xacro:bumper radius="0.241" xyz="-0.241 0 0.052"/>
    <xacro:bumper radius="0.165" xyz="-0.016 0.132 0.061"/>
    <xacro:bumper radius="0.146" xyz="-0.014 -0.139 0.13"/>
    <xacro:bumper radius="0.149" xyz="-0.019 0.122 0.164"/>
    <xacro:bumper radius="0.250" xyz="-0.13 0 0.173"/>
    <xacro:bumper radius="0.082" xyz="0.026 -0.181 0.245"/>
    <xacro:bumper radius="0.239" xyz="-0.102 0 0.255"/>
    <xacro:bumper radius="0.106" xyz="0.031 0.151 0.314"/>
    <xacro:bumper radius="0.141" xyz="-0.002 -0.109 0.376"/>
    <xacro:bumper radius="0.144" xyz="-0.082 0.073 0.382"/>
    <xacro:bumper radius="0.178" xyz="-0.039 0.046 0.423"/>
    <xacro:bumper radius="0.085" xyz="0.01 0.157 0.431"/>
    <xacro:bumper radius="0.171" xyz="-0.045 -0.059 0.435"/>
    <xacro:bumper radius="0.090" xyz="0.049 -0.094 0.509"/>
    <xacro:bumper radius="0.141" xyz="-0.005 0.072 0.543"/>
    <xacro:bumper radius="0.142" xyz="-0.012 -0.056 0.559"/>
    <xacro:bumper radius="0.131" xyz="0.005 0.058 0.643"/>
    <xacro:bumper radius="0.111" xyz="0.005 -0.075 0.662"/>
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

  <xacro:fixed parent="base_link" child="pan_base_link" xyz="0.39495 0 1.50545"/>
  <link name="pan_base_link">
    <xacro:box size="0.08 0.066 0.069" xyz="-0.008 0 0.009" colour="carbon"/>
    <xacro:mass kg="0.15" x="0.08" y="0.066" z="0.069"/>
  </link>
  <joint name="pan_joint" type="revolute">
    <parent link="pan_base_link"/>
    <child link="pan_link"/>
    <origin xyz="0 0 0.0985"/>
    <axis xyz="0 0 1"/>
    <limit lower="${-pi/2}" upper="${pi/2}" velocity="1" effort="5"/>
  </joint>
  <link name="pan_link">
    <xacro:box size="0.064 0.128 0.137" xyz="0 0 -0.0555" colour="graphite"/>
    <xacro:mass kg="0.2" x="0.064" y="0.128" z="0.137" xyz="0 0 -0.0555"/>
  </link>
  <joint name="tilt_joint" type="revolute">
    <parent link="pan_link"/>
    <child link="tilt_link"/>
    <axis xyz="0 1 0"/>
    <limit lower="${-pi/3}" upper="${pi/2}" velocity="1" effort="5"/>
  </joint>
  <link name="tilt_link">
    <xacro:box size="0.034 0.108 0.05" xyz="0 0 0.011" colour="aluminium"/>
    <xacro:mass kg="0.05" x="0.034" y="0.108" z="0.05"/>
  </link>
  <xacro:fixed parent="tilt_link" child="kinect_link" xyz="0 0 0.036"/>
  <link name="kinect_link">
    <xacro:box size="0.092 0.25 0.068" xyz="-0.011 0 0.034" colour="carbon"/>
    <xacro:cylinder radius="0.012" length="0.004" xyz="0.035 -0.0333 0.042" rpy="0 ${pi/2} 0" colour="aluminium" solid="false"/>
    <xacro:mass kg="0.7" x="0.092" y="0.25" z="0.068" xyz="-0.011 0 0.034"/>
  </link>

  <!-- The stock camera is a Kinect One. Registered depth comes in the colour camera's frame. -->
  <xacro:fixed parent="kinect_link" child="kinect_ir_link" xyz="0.0245 -0.0333 0.042"/>
  <link name="kinect_ir_link"/>
  <xacro:optical_frame name="kinect_ir_optical_frame" y="0"/>
  <xacro:optical_frame name="kinect_rgb_optical_frame" y="-0.0617"/>
  <!-- The frames of a PrimeSense or a RealSense in its place. Measure where yours is. -->
  <xacro:optical_frame name="camera_depth_optical_frame" y="0"/>
  <xacro:optical_frame name="camera_rgb_optical_frame" y="-0.025"/>
</robot>
