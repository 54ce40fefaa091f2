<robot name="small">
  <link name="base_link">
    <collision><origin xyz="0 0 0.2"/><geometry><box size="0.4 0.4 0.2"/></geometry></collision>
  </link>
  <link name="top"/>
  <link name="arm">
    <collision><origin xyz="0.3 0 0"/><geometry><sphere radius="0.05"/></geometry></collision>
  </link>
  <joint name="mast" type="prismatic">
    <parent link="base_link"/><child link="top"/><origin xyz="0 0 0.4"/><axis xyz="0 0 1"/>
    <limit lower="0" upper="0.5" velocity="0.1" effort="100"/>
  </joint>
  <joint name="shoulder" type="revolute">
    <parent link="top"/><child link="arm"/><axis xyz="0 0 1"/>
    <limit lower="-2" upper="2" velocity="1" effort="10"/>
  </joint>
</robot>
