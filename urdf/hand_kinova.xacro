<?xml version="1.0"?>
<!-- The JACO2's own hand. The fingers are drawn half open, and the collision shapes contain every opening. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <link name="j2n6s300_link_6">
    <xacro:cylinder radius="0.034" length="0.012" colour="aluminium" solid="false"/>
    <xacro:cylinder radius="0.042" length="0.115" xyz="0 0 -0.0575" colour="carbon" solid="false"/>
    <xacro:cylinder radius="0.011" length="0.09" xyz="0 0.040 -0.155" rpy="0.2 0 0" colour="shell" solid="false"/>
    <xacro:cylinder radius="0.011" length="0.09" xyz="0.024 -0.036 -0.155" rpy="-0.2 0 0" colour="shell" solid="false"/>
    <xacro:cylinder radius="0.011" length="0.09" xyz="-0.024 -0.036 -0.155" rpy="-0.2 0 0" colour="shell" solid="false"/>
    <xacro:bumper radius="0.046" xyz="0 0 -0.027"/>
    <xacro:bumper radius="0.063" xyz="0 0 -0.08"/>
    <xacro:bumper radius="0.046" xyz="0 0.049 -0.145"/>
    <xacro:bumper radius="0.039" xyz="0 0.076 -0.158"/>
    <xacro:bumper radius="0.042" xyz="0 0.019 -0.177"/>
    <xacro:bumper radius="0.056" xyz="0 -0.015 -0.165"/>
    <xacro:bumper radius="0.059" xyz="0 -0.057 -0.15"/>
    <xacro:bumper radius="0.033" xyz="0.028 -0.08 -0.15"/>
    <xacro:bumper radius="0.033" xyz="-0.028 -0.08 -0.15"/>
    <xacro:mass kg="0.99" x="0.085" y="0.085" z="0.18" xyz="0 0 -0.07"/>
  </link>
  <link name="j2n6s300_end_effector"/>
  <xacro:fixed parent="j2n6s300_link_6" child="j2n6s300_end_effector" xyz="0 0 -0.160" rpy="${pi} 0 ${pi/2}"/>
</robot>
