<?xml version="1.0"?>
<!-- A differential drive with no arm, of the size that the BARN worlds are made for. -->
<robot name="rover" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:include filename="parts.xacro"/>

  <xacro:macro name="wheel" params="y">
    <xacro:cylinder radius="0.09" length="0.05" xyz="0 ${y} 0.09" rpy="${pi/2} 0 0" colour="carbon" solid="false"/>
  </xacro:macro>

  <link name="base_link">
    <xacro:box size="0.508 0.43 0.06" xyz="0 0 0.12"/>
    <xacro:box size="0.508 0.32 0.1" xyz="0 0 0.1" colour="graphite" solid="false"/>
    <xacro:box size="0.48 0.32 0.01" xyz="0 0 0.155" colour="accent" solid="false"/>
    <xacro:wheel y="0.19"/>
    <xacro:wheel y="-0.19"/>
    <xacro:mass kg="17" x="0.508" y="0.43" z="0.1" xyz="0 0 0.1"/>
  </link>
  <xacro:fixed parent="base_link" child="laser" xyz="0 0 0.2"/>
  <link name="laser">
    <xacro:cylinder radius="0.035" length="0.08" colour="carbon" solid="false"/>
    <xacro:mass kg="0.2" x="0.07" y="0.07" z="0.08"/>
  </link>
</robot>
