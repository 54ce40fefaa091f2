<?xml version="1.0"?>
<!-- The Vector in Gazebo. Its joints and its sensors' figures are those of the robot file. -->
<robot name="vector" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <xacro:arg name="robot" default="../config/robots/vector.yaml"/>
  <xacro:property name="robot" value="${xacro.load_yaml(xacro.arg('robot'))}"/>
  <xacro:property name="sensors" value="${dict([(sensor['kind'], sensor) for sensor in robot.get('sensors', [])])}"/>
  <xacro:include filename="vector.urdf.xacro"/>
  <xacro:include filename="gazebo.xacro"/>

  <xacro:omni_drive/>
  <xacro:glider name="front_left_wheel" parent="base_chassis_link" radius="0.0762" xyz="0.250865 0.19 0"/>
  <xacro:glider name="front_right_wheel" parent="base_chassis_link" radius="0.0762" xyz="0.250865 -0.19 0"/>
  <xacro:glider name="rear_left_wheel" parent="base_chassis_link" radius="0.0762" xyz="-0.250865 0.19 0"/>
  <xacro:glider name="rear_right_wheel" parent="base_chassis_link" radius="0.0762" xyz="-0.250865 -0.19 0"/>
  <xacro:arm_control joints="${list(robot.get('joints', []))}"/>
  <xacro:if value="${'depth' in sensors}">
    <xacro:depth_camera link="kinect_ir_link" sensor="${sensors['depth']}"/>
  </xacro:if>
  <xacro:if value="${'laser' in sensors}">
    <xacro:laser sensor="${sensors['laser']}"/>
  </xacro:if>
</robot>
