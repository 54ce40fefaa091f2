<?xml version="1.0"?>
<!-- Colours, and primitives that are drawn, collide, or both. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <material name="graphite"><color rgba="0.16 0.17 0.19 1"/></material>
  <material name="carbon"><color rgba="0.07 0.07 0.08 1"/></material>
  <material name="aluminium"><color rgba="0.74 0.76 0.79 1"/></material>
  <material name="shell"><color rgba="0.93 0.93 0.91 1"/></material>
  <material name="accent"><color rgba="0.95 0.55 0.10 1"/></material>

  <xacro:macro name="box" params="size xyz:='0 0 0' rpy:='0 0 0' colour:='' solid:=true">
    <xacro:if value="${colour != ''}">
      <visual>
        <origin xyz="${xyz}" rpy="${rpy}"/>
        <geometry><box size="${size}"/></geometry>
        <material name="${colour}"/>
      </visual>
    </xacro:if>
    <xacro:if value="${solid}">
      <collision>
        <origin xyz="${xyz}" rpy="${rpy}"/>
        <geometry><box size="${size}"/></geometry>
      </collision>
    </xacro:if>
  </xacro:macro>

  <xacro:macro name="cylinder" params="radius length colour xyz:='0 0 0' rpy:='0 0 0' solid:=true">
    <visual>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <geometry><cylinder radius="${radius}" length="${length}"/></geometry>
      <material name="${colour}"/>
    </visual>
    <xacro:if value="${solid}">
      <collision>
        <origin xyz="${xyz}" rpy="${rpy}"/>
        <geometry><cylinder radius="${radius}" length="${length}"/></geometry>
      </collision>
    </xacro:if>
  </xacro:macro>

  <xacro:macro name="ball" params="radius colour xyz:='0 0 0'">
    <visual>
      <origin xyz="${xyz}"/>
      <geometry><sphere radius="${radius}"/></geometry>
      <material name="${colour}"/>
    </visual>
    <collision>
      <origin xyz="${xyz}"/>
      <geometry><sphere radius="${radius}"/></geometry>
    </collision>
  </xacro:macro>

  <!-- Collides, but is not drawn. These cover a round or sloping part with few spheres. -->
  <xacro:macro name="bumper" params="radius xyz">
    <collision>
      <origin xyz="${xyz}"/>
      <geometry><sphere radius="${radius}"/></geometry>
    </collision>
  </xacro:macro>

  <!-- The inertia of a uniform box of x by y by z metres. -->
  <xacro:macro name="mass" params="kg x y z xyz:='0 0 0'">
    <inertial>
      <origin xyz="${xyz}"/>
      <mass value="${kg}"/>
      <inertia ixx="${kg * (y*y + z*z) / 12}" iyy="${kg * (x*x + z*z) / 12}" izz="${kg * (x*x + y*y) / 12}"
               ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </xacro:macro>

  <xacro:macro name="fixed" params="parent child xyz:='0 0 0' rpy:='0 0 0'">
    <joint name="${child}_mount" type="fixed">
      <parent link="${parent}"/>
      <child link="${child}"/>
      <origin xyz="${xyz}" rpy="${rpy}"/>
    </joint>
  </xacro:macro>
</robot>
