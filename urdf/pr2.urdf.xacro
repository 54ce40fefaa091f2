<?xml version="1.0"?>
<!-- Willow Garage's PR2, with the head fixed and the grippers closed. The frames and limits of the torso
     and the arms are the maker's. The shapes and masses are approximate, and the laser is 10 cm above
     the floor, as in the STEAP benchmark; a real PR2 has it at 30 cm. -->
<robot name="pr2" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>

  <xacro:macro name="caster" params="x y">
    <xacro:cylinder radius="0.075" length="0.13" xyz="${x * 0.225} ${y * 0.225} 0.024" rpy="${pi/2} 0 0"
                    colour="carbon" solid="false"/>
  </xacro:macro>

  <xacro:macro name="hinge" params="name parent axis lower upper speed effort xyz:='0 0 0'">
    <joint name="${name}_joint" type="revolute">
      <parent link="${parent}"/>
      <child link="${name}_link"/>
      <origin xyz="${xyz}"/>
      <axis xyz="${axis}"/>
      <limit lower="${lower}" upper="${upper}" velocity="${speed}" effort="${effort}"/>
    </joint>
  </xacro:macro>

  <xacro:macro name="endless_roll" params="name parent effort">
    <joint name="${name}_joint" type="continuous">
      <parent link="${parent}"/>
      <child link="${name}_link"/>
      <axis xyz="1 0 0"/>
      <limit velocity="3.6" effort="${effort}"/>
    </joint>
  </xacro:macro>

  <!-- s is the side's letter, and sign that of its y. -->
  <xacro:macro name="arm" params="s sign">
    <xacro:hinge name="${s}_shoulder_pan" parent="torso_lift_link" xyz="0 ${sign * 0.188} 0" axis="0 0 1"
                 lower="${sign * pi/4 - 1.5}" upper="${sign * pi/4 + 1.5}" speed="2.088" effort="30"/>
    <link name="${s}_shoulder_pan_link">
      <xacro:cylinder radius="0.125" length="0.62" xyz="0 0 -0.175" colour="shell" solid="false"/>
      <xacro:bumper radius="0.165" xyz="0 0 0.045"/>
      <xacro:bumper radius="0.165" xyz="0.093 0 0"/>
      <xacro:bumper radius="0.15" xyz="0 0 -0.10"/>
      <xacro:bumper radius="0.15" xyz="0 0 -0.25"/>
      <xacro:bumper radius="0.165" xyz="0 0 -0.41"/>
      <xacro:mass kg="26" x="0.25" y="0.25" z="0.62" xyz="0 0 -0.175"/>
    </link>

    <xacro:hinge name="${s}_shoulder_lift" parent="${s}_shoulder_pan_link" xyz="0.1 0 0" axis="0 1 0"
                 lower="-0.5236" upper="1.3963" speed="2.082" effort="30"/>
    <link name="${s}_shoulder_lift_link">
      <xacro:ball radius="0.12" colour="graphite"/>
      <xacro:bumper radius="0.102" xyz="0.06 0 0.044"/>
      <xacro:mass kg="2.7" x="0.24" y="0.15" z="0.24"/>
    </link>

    <xacro:hinge name="${s}_upper_arm_roll" parent="${s}_shoulder_lift_link" axis="1 0 0"
                 lower="${sign * 1.55 - 2.35}" upper="${sign * 1.55 + 2.35}" speed="3.27" effort="30"/>
    <link name="${s}_upper_arm_roll_link">
      <xacro:mass kg="0.1" x="0.02" y="0.14" z="0.14" xyz="0.13 0 0"/>
    </link>
    <xacro:fixed parent="${s}_upper_arm_roll_link" child="${s}_upper_arm_link"/>
    <link name="${s}_upper_arm_link">
      <xacro:cylinder radius="0.075" length="0.3" xyz="0.25 0 0" rpy="0 ${pi/2} 0" colour="shell" solid="false"/>
      <xacro:bumper radius="0.105" xyz="0.17 0 -0.008"/>
      <xacro:bumper radius="0.103" xyz="0.28 0 -0.015"/>
      <xacro:ball radius="0.106" xyz="0.4 0 -0.005" colour="graphite"/>
      <xacro:mass kg="6" x="0.38" y="0.15" z="0.15" xyz="0.29 0 0"/>
    </link>

    <xacro:hinge name="${s}_elbow_flex" parent="${s}_upper_arm_link" xyz="0.4 0 0" axis="0 1 0"
                 lower="-2.3213" upper="0" speed="3.3" effort="30"/>
    <link name="${s}_elbow_flex_link">
      <xacro:cylinder radius="0.042" length="0.1" xyz="0.05 0 0" rpy="0 ${pi/2} 0" colour="aluminium" solid="false"/>
      <xacro:mass kg="1.9" x="0.17" y="0.09" z="0.16"/>
    </link>

    <xacro:endless_roll name="${s}_forearm_roll" parent="${s}_elbow_flex_link" effort="30"/>
    <link name="${s}_forearm_roll_link">
      <xacro:mass kg="0.1" x="0.1" y="0.08" z="0.08" xyz="0.05 0 0"/>
    </link>
    <xacro:fixed parent="${s}_forearm_roll_link" child="${s}_forearm_link"/>
    <link name="${s}_forearm_link">
      <xacro:cylinder radius="0.058" length="0.25" xyz="0.22 0 0" rpy="0 ${pi/2} 0" colour="shell" solid="false"/>
      <xacro:bumper radius="0.082" xyz="0.12 0 0.003"/>
      <xacro:bumper radius="0.078" xyz="0.19 0 -0.003"/>
      <xacro:bumper radius="0.074" xyz="0.255 0 -0.007"/>
      <xacro:bumper radius="0.068" xyz="0.31 0 -0.005"/>
      <xacro:cylinder radius="0.02" length="0.118" xyz="0.321 0 0" rpy="${pi/2} 0 0" colour="graphite" solid="false"/>
      <xacro:mass kg="2.6" x="0.26" y="0.12" z="0.12" xyz="0.22 0 0"/>
    </link>

    <xacro:hinge name="${s}_wrist_flex" parent="${s}_forearm_link" xyz="0.321 0 0" axis="0 1 0"
                 lower="-2.094" upper="0" speed="3.078" effort="10"/>
    <link name="${s}_wrist_flex_link">
      <xacro:mass kg="0.6" x="0.07" y="0.04" z="0.08"/>
    </link>

    <xacro:endless_roll name="${s}_wrist_roll" parent="${s}_wrist_flex_link" effort="10"/>
    <link name="${s}_wrist_roll_link">
      <xacro:mass kg="0.1" x="0.03" y="0.04" z="0.04" xyz="0.015 0 0"/>
    </link>
    <xacro:fixed parent="${s}_wrist_roll_link" child="${s}_gripper_palm_link"/>
    <link name="${s}_gripper_palm_link">
      <xacro:box size="0.10 0.11 0.055" xyz="0.085 0 0" colour="aluminium"/>
      <xacro:box size="0.065 0.07 0.04" xyz="0.1675 0 0"/>
      <xacro:box size="0.065 0.028 0.025" xyz="0.1675 0.015 0" colour="carbon" solid="false"/>
      <xacro:box size="0.065 0.028 0.025" xyz="0.1675 -0.015 0" colour="carbon" solid="false"/>
      <xacro:mass kg="1" x="0.17" y="0.11" z="0.055" xyz="0.1 0 0"/>
    </link>
    <xacro:fixed parent="${s}_gripper_palm_link" child="${s}_gripper_tool_frame" xyz="0.18 0 0"/>
    <link name="${s}_gripper_tool_frame"/>
  </xacro:macro>

  <link name="base_footprint"/>
  <xacro:fixed parent="base_footprint" child="base_link" xyz="0 0 0.051"/>
  <link name="base_link">
    <xacro:box size="0.668 0.668 0.27" xyz="0 0 0.105"/>
    <xacro:box size="0.60 0.64 0.09" xyz="-0.03 0 0.035" colour="graphite" solid="false"/>
    <xacro:box size="0.668 0.668 0.145" xyz="0 0 0.1525" colour="shell" solid="false"/>
    <xacro:box size="0.64 0.64 0.015" xyz="0 0 0.2325" colour="graphite" solid="false"/>
    <xacro:box size="0.15 0.32 0.34" xyz="-0.255 0 0.41" colour="graphite"/>
    <xacro:bumper radius="0.1" xyz="0.24 0 0.26"/>
    <xacro:bumper radius="0.125" xyz="-0.26 0.17 0.38"/>
    <xacro:bumper radius="0.125" xyz="-0.26 -0.17 0.38"/>
    <xacro:caster x="1" y="1"/>
    <xacro:caster x="1" y="-1"/>
    <xacro:caster x="-1" y="1"/>
    <xacro:caster x="-1" y="-1"/>
    <xacro:mass kg="116" x="0.668" y="0.668" z="0.27" xyz="0 0 0.105"/>
  </link>

  <xacro:fixed parent="base_footprint" child="base_laser_link" xyz="0.30 0 0.10"/>
  <link name="base_laser_link">
    <xacro:cylinder radius="0.03" length="0.06" colour="accent" solid="false"/>
    <xacro:mass kg="0.3" x="0.06" y="0.06" z="0.06"/>
  </link>

  <joint name="torso_lift_joint" type="prismatic">
    <parent link="base_link"/>
    <child link="torso_lift_link"/>
    <origin xyz="-0.05 0 0.739675"/>
    <axis xyz="0 0 1"/>
    <limit lower="0" upper="0.31" velocity="0.013" effort="10000"/>
  </joint>
  <link name="torso_lift_link">
    <xacro:box size="0.16 0.48 0.80" xyz="-0.208 0 -0.09" colour="shell"/>
    <xacro:box size="0.24 0.52 0.16" xyz="-0.008 0 0.23" colour="shell"/>
    <xacro:bumper radius="0.14" xyz="-0.1 0 -0.41"/>
    <xacro:bumper radius="0.14" xyz="-0.1 0 -0.25"/>
    <xacro:bumper radius="0.14" xyz="-0.1 0 -0.09"/>
    <xacro:bumper radius="0.14" xyz="-0.1 0 0.07"/>
    <xacro:box size="0.004 0.14 0.09" xyz="0.112 0 0.23" colour="carbon" solid="false"/>
    <xacro:mass kg="36" x="0.3" y="0.5" z="0.8" xyz="-0.14 0 -0.05"/>
  </link>

  <xacro:fixed parent="torso_lift_link" child="head_pan_link" xyz="-0.01707 0 0.38145"/>
  <link name="head_pan_link">
    <xacro:cylinder radius="0.08" length="0.07" xyz="0 0 -0.04" colour="graphite" solid="false"/>
    <xacro:box size="0.26 0.32 0.20" xyz="0.016 0 0.055" colour="shell"/>
    <xacro:box size="0.004 0.28 0.07" xyz="0.146 0 0.095" colour="carbon" solid="false"/>
    <xacro:cylinder radius="0.02" length="0.01" xyz="0.148 0.06 0.095" rpy="0 ${pi/2} 0" colour="accent" solid="false"/>
    <xacro:cylinder radius="0.02" length="0.01" xyz="0.148 -0.06 0.095" rpy="0 ${pi/2} 0" colour="accent" solid="false"/>
    <xacro:mass kg="3.4" x="0.26" y="0.32" z="0.16" xyz="0.016 0 0.075"/>
  </link>

  <xacro:arm s="l" sign="1"/>
  <xacro:arm s="r" sign="-1"/>
</robot>
