<?xml version="1.0"?>
<!-- Kinova JACO2 (j2n6s300). Joint frames and limits are Kinova's, and the collision spheres contain
     Kinova's meshes. Masses are approximate. The property `hand` is kinova or robotiq. -->
<robot xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:macro name="jaco2_joint" params="n parent xyz rpy speed effort lower:='' upper:=''">
    <joint name="j2n6s300_joint_${n}" type="${'continuous' if lower == '' else 'revolute'}">
      <parent link="j2n6s300_link_${parent}"/>
      <child link="j2n6s300_link_${n}"/>
      <origin xyz="${xyz}" rpy="${rpy}"/>
      <axis xyz="0 0 1"/>
      <xacro:if value="${lower == ''}"><limit velocity="${speed}" effort="${effort}"/></xacro:if>
      <xacro:unless value="${lower == ''}">
        <limit lower="${lower}" upper="${upper}" velocity="${speed}" effort="${effort}"/>
      </xacro:unless>
    </joint>
  </xacro:macro>

  <xacro:macro name="jaco2_wrist" params="n">
    <link name="j2n6s300_link_${n}">
      <xacro:cylinder radius="0.034" length="0.012" colour="aluminium" solid="false"/>
      <xacro:cylinder radius="0.032" length="0.043" xyz="0 0 -0.0215" colour="carbon" solid="false"/>
      <xacro:cylinder radius="0.032" length="0.043" xyz="0 -0.0185 -0.0535" rpy="${-pi/3} 0 0" colour="carbon" solid="false"/>
      <xacro:ball radius="0.036" xyz="0 0 -0.008" colour="carbon"/>
      <xacro:ball radius="0.046" xyz="0 -0.005 -0.0428" colour="carbon"/>
      <xacro:mass kg="0.43" x="0.065" y="0.08" z="0.09" xyz="0 -0.01 -0.04"/>
    </link>
  </xacro:macro>

  <link name="j2n6s300_link_base">
    <xacro:cylinder radius="0.048" length="0.157" xyz="0 0 0.0785" colour="carbon"/>
    <xacro:mass kg="0.47" x="0.085" y="0.085" z="0.157" xyz="0 0 0.0785"/>
  </link>
  <xacro:jaco2_joint n="1" parent="base" xyz="0 0 0.15675" rpy="0 ${pi} 0" speed="0.6283" effort="40"/>
  <link name="j2n6s300_link_1">
    <xacro:cylinder radius="0.045" length="0.014" colour="aluminium" solid="false"/>
    <xacro:cylinder radius="0.046" length="0.119" xyz="0 0 -0.0595" colour="carbon"/>
    <xacro:ball radius="0.051" xyz="0 -0.01 -0.11875" colour="carbon"/>
    <xacro:mass kg="0.75" x="0.085" y="0.085" z="0.16" xyz="0 0 -0.07"/>
  </link>
  <xacro:jaco2_joint n="2" parent="1" xyz="0 0.0016 -0.11875" rpy="${-pi/2} 0 ${pi}" speed="0.6283" effort="80"
                     lower="0.8203" upper="5.4629"/>
  <link name="j2n6s300_link_2">
    <xacro:cylinder radius="0.043" length="0.056" xyz="0 0 -0.026" colour="aluminium"/>
    <xacro:cylinder radius="0.04" length="0.35" xyz="0 -0.205 -0.028" rpy="${pi/2} 0 0" colour="carbon"/>
    <xacro:cylinder radius="0.043" length="0.056" xyz="0 -0.41 -0.026" colour="aluminium"/>
    <xacro:mass kg="0.99" x="0.07" y="0.49" z="0.055" xyz="0 -0.205 -0.026"/>
  </link>
  <xacro:jaco2_joint n="3" parent="2" xyz="0 -0.410 0" rpy="0 ${pi} 0" speed="0.6283" effort="40"
                     lower="0.3316" upper="5.9516"/>
  <link name="j2n6s300_link_3">
    <xacro:cylinder radius="0.044" length="0.045" xyz="0 0 -0.0225" colour="carbon"/>
    <xacro:cylinder radius="0.039" length="0.185" xyz="0 0.117 -0.014" rpy="${pi/2} 0 0" colour="carbon"/>
    <xacro:mass kg="0.68" x="0.07" y="0.25" z="0.06" xyz="0 0.085 -0.015"/>
  </link>
  <xacro:jaco2_joint n="4" parent="3" xyz="0 0.2073 -0.0114" rpy="${-pi/2} 0 ${pi}" speed="0.8378" effort="20"/>
  <xacro:jaco2_wrist n="4"/>
  <xacro:jaco2_joint n="5" parent="4" xyz="0 -0.03703 -0.06414" rpy="${pi/3} 0 ${pi}" speed="0.8378" effort="20"/>
  <xacro:jaco2_wrist n="5"/>
  <xacro:jaco2_joint n="6" parent="5" xyz="0 -0.03703 -0.06414" rpy="${pi/3} 0 ${pi}" speed="0.8378" effort="20"/>
  <xacro:include filename="hand_${hand}.xacro"/>
</robot>
