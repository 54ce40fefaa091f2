<?xml version="1.0"?>
<!-- An omnidirectional base with a planar two-link arm, stacked so that no part can meet another. -->
<robot name="planar2" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>

  <xacro:macro name="arm_link" params="n parent xyz colour">
    <joint name="joint${n}" type="continuous">
      <parent link="${parent}"/>
      <child link="link${n}"/>
      <origin xyz="${xyz}"/>
      <axis xyz="0 0 1"/>
      <limit velocity="2" effort="100"/>
    </joint>
    <link name="link${n}">
      <xacro:box size="0.6 0.1 0.06" xyz="0.3 0 0" colour="${colour}"/>
      <xacro:cylinder radius="0.04" length="0.1" xyz="0 0 -0.02" colour="graphite" solid="false"/>
      <xacro:mass kg="1.5" x="0.6" y="0.1" z="0.06" xyz="0.3 0 0"/>
    </link>
  </xacro:macro>

  <link name="base_link">
    <xacro:box size="1.0 0.7 0.12" xyz="0 0 0.1" colour="shell"/>
    <xacro:mass kg="30" x="1.0" y="0.7" z="0.12" xyz="0 0 0.1"/>
  </link>
  <xacro:fixed parent="base_link" child="laser" xyz="0 0 0.2"/>
  <link name="laser">
    <xacro:cylinder radius="0.035" length="0.08" colour="carbon" solid="false"/>
    <xacro:mass kg="0.2" x="0.07" y="0.07" z="0.08"/>
  </link>
  <xacro:arm_link n="1" parent="base_link" xyz="0 0 0.3" colour="accent"/>
  <xacro:arm_link n="2" parent="link1" xyz="0.6 0 0.08" colour="aluminium"/>
  <xacro:fixed parent="link2" child="tip" xyz="0.6 0 0"/>
  <link name="tip"/>
</robot>
