<?xml version="1.0"?>
<!-- The Vector's stock hand, a Robotiq 85. Its joints and frames are named and placed as in the maker's
     description. It is open at 0, and closed at 0.804. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:property name="robotiq" value="right_robotiq_85"/>

  <xacro:macro name="finger_joint" params="name parent xyz roll:=0 multiplier:=1">
    <joint name="${robotiq}_${name}_joint" type="revolute">
      <parent link="${robotiq}_${parent}_link"/>
      <child link="${robotiq}_${name}_link"/>
      <origin xyz="${xyz}" rpy="${roll} 0 0"/>
      <axis xyz="0 0 1"/>
      <limit lower="${min(0, 0.804 * multiplier)}" upper="${max(0, 0.804 * multiplier)}" velocity="2" effort="1000"/>
      <xacro:if value="${name != 'left_knuckle'}">
        <mimic joint="${robotiq}_left_knuckle_joint" multiplier="${multiplier}"/>
      </xacro:if>
    </joint>
  </xacro:macro>

  <xacro:macro name="finger" params="side sign roll">
    <xacro:finger_joint name="${side}_knuckle" parent="base" xyz="0.0549 ${sign * 0.0306} 0" roll="${roll}"/>
    <link name="${robotiq}_${side}_knuckle_link">
      <xacro:box size="0.013 0.04 0.024" xyz="-0.002 -0.016 0" colour="aluminium" solid="false"/>
      <xacro:box size="0.059 0.014 0.027" xyz="0.0195 -0.0345 0" colour="carbon" solid="false"/>
      <xacro:bumper radius="0.024" xyz="0.002 -0.026 0"/>
      <xacro:bumper radius="0.024" xyz="0.032 -0.035 0"/>
      <xacro:mass kg="0.05" x="0.06" y="0.04" z="0.025"/>
    </link>
    <xacro:finger_joint name="${side}_inner_knuckle" parent="base" xyz="0.0614 ${sign * 0.0127} 0" roll="${roll}"/>
    <link name="${robotiq}_${side}_inner_knuckle_link">
      <xacro:box size="0.068 0.012 0.039" xyz="0.0215 -0.0188 0" rpy="0 0 -0.718" colour="carbon" solid="false"/>
      <xacro:bumper radius="0.029" xyz="0.033 -0.029 0"/>
      <xacro:mass kg="0.03" x="0.05" y="0.05" z="0.039"/>
    </link>
    <xacro:finger_joint name="${side}_finger_tip" parent="${side}_inner_knuckle" xyz="0.043 -0.0376 0" multiplier="-1"/>
    <link name="${robotiq}_${side}_finger_tip_link">
      <xacro:box size="0.05 0.014 0.022" xyz="0.0195 0.001 0" colour="graphite" solid="false"/>
      <xacro:bumper radius="0.019" xyz="0.01 0 0"/>
      <xacro:bumper radius="0.018" xyz="0.033 0.002 0"/>
      <xacro:mass kg="0.02" x="0.05" y="0.014" z="0.022"/>
    </link>
  </xacro:macro>

  <link name="j2n6s300_link_6">
    <xacro:cylinder radius="0.038" length="0.054" xyz="0 0 -0.027" colour="carbon"/>
    <xacro:mass kg="0.3" x="0.076" y="0.076" z="0.054" xyz="0 0 -0.027"/>
  </link>
  <xacro:fixed parent="j2n6s300_link_6" child="${robotiq}_base_link" xyz="0 0 -0.051" rpy="0 ${pi/2} ${-pi/2}"/>
  <link name="${robotiq}_base_link">
    <xacro:cylinder radius="0.04" length="0.09" xyz="0.045 0 0" rpy="0 ${pi/2} 0" colour="carbon" solid="false"/>
    <xacro:bumper radius="0.047" xyz="0.02 0 0"/>
    <xacro:bumper radius="0.047" xyz="0.056 0 0"/>
    <xacro:mass kg="0.64" x="0.09" y="0.085" z="0.075" xyz="0.045 0 0"/>
  </link>
  <xacro:finger side="left" sign="1" roll="${pi}"/>
  <xacro:finger side="right" sign="-1" roll="0"/>
  <link name="right_ee_link"/>
  <xacro:fixed parent="${robotiq}_base_link" child="right_ee_link" xyz="0.13 0 0"/>
</robot>
