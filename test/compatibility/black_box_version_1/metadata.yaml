rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 3620000001
  files:
  - duration:
      nanoseconds: 3620000001
    message_count: 1047
    path: messages.mcap
    starting_time:
      nanoseconds_since_epoch: 5119999999
  message_count: 1047
  relative_file_paths:
  - messages.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 5119999999
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 219
    topic_metadata:
      name: /tf
      offered_qos_profiles: ''
      serialization_format: cdr
      type: tf2_msgs/msg/TFMessage
      type_description_hash: 
        RIHS01_e369d0f05a23ae52508854b66f6aa0437f3449d652e8cbf22d5abe85d020f087
  - message_count: 182
    topic_metadata:
      name: /joint_states
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/JointState
      type_description_hash: 
        RIHS01_a13ee3a330e346c9d87b5aa18d24e11690752bd33a0350f11c5882bc9179260e
  - message_count: 182
    topic_metadata:
      name: /odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 36
    topic_metadata:
      name: /scan
      offered_qos_profiles: ''
      serialization_format: cdr
      type: sensor_msgs/msg/LaserScan
      type_description_hash: 
        RIHS01_64c191398013af96509d518dac71d5164f9382553fce5c1f8cca5be7924bd828
  - message_count: 184
    topic_metadata:
      name: /steap/black_box/command
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/Float64MultiArray
      type_description_hash: 
        RIHS01_1025ddc6b9552d191f89ef1a8d2f60f3d373e28b283d8891ddcc974e8c55397f
  - message_count: 1
    topic_metadata:
      name: /steap/black_box/goal
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 1
    topic_metadata:
      name: /steap/black_box/initialpose
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseWithCovarianceStamped
      type_description_hash: 
        RIHS01_26432f9803e43727d3c8f668d1fdb3c630f548af631e2f4e31382371bfea3b6e
  - message_count: 1
    topic_metadata:
      name: /steap/black_box/map
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/DistanceField
      type_description_hash: 
        RIHS01_8229eed7613b5402dfbfd4cc1c84b0f032513811d7985430fd6d2b02f3f3d712
  - message_count: 1
    topic_metadata:
      name: /steap/black_box/outcome
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 2
    topic_metadata:
      name: /steap/black_box/phase
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 4
    topic_metadata:
      name: /steap/black_box/plan
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 1
    topic_metadata:
      name: /steap/black_box/speed_limit
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 1
    topic_metadata:
      name: /steap/black_box/zones
      offered_qos_profiles: ''
      serialization_format: cdr
      type: std_msgs/msg/String
      type_description_hash: 
        RIHS01_df668c740482bbd48fb39d76a70dfd4bd59db1288021743503259e948f6b1a18
  - message_count: 38
    topic_metadata:
      name: /steap/estimate
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 38
    topic_metadata:
      name: /steap/hardware_state
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/HardwareState
      type_description_hash: 
        RIHS01_a2cb77d51593f3a37974e69032728735a753828d78911a69052ebff108424738
  - message_count: 38
    topic_metadata:
      name: /steap/motion_limits
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/MotionLimits
      type_description_hash: 
        RIHS01_9ec1cde5b9970561fe0564e4af546db604b1bdf0f1fb1cd414fc357abb9db3ea
  - message_count: 1
    topic_metadata:
      name: /steap/nodes/hardware
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/NodeState
      type_description_hash: 
        RIHS01_d7cd9db688ae9e48f512092ac239f61ef98e2dc562309dd75ea760fd03276c23
  - message_count: 1
    topic_metadata:
      name: /steap/nodes/localizer
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/NodeState
      type_description_hash: 
        RIHS01_d7cd9db688ae9e48f512092ac239f61ef98e2dc562309dd75ea760fd03276c23
  - message_count: 1
    topic_metadata:
      name: /steap/nodes/mapper
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/NodeState
      type_description_hash: 
        RIHS01_d7cd9db688ae9e48f512092ac239f61ef98e2dc562309dd75ea760fd03276c23
  - message_count: 1
    topic_metadata:
      name: /steap/nodes/planner
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/NodeState
      type_description_hash: 
        RIHS01_d7cd9db688ae9e48f512092ac239f61ef98e2dc562309dd75ea760fd03276c23
  - message_count: 37
    topic_metadata:
      name: /steap/pose
      offered_qos_profiles: ''
      serialization_format: cdr
      type: geometry_msgs/msg/PoseWithCovarianceStamped
      type_description_hash: 
        RIHS01_26432f9803e43727d3c8f668d1fdb3c630f548af631e2f4e31382371bfea3b6e
  - message_count: 1
    topic_metadata:
      name: /steap/scene
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/Scene
      type_description_hash: 
        RIHS01_db3ee78669273126c165a980ed3a4d9a666d84fbd2d6cf5edea46a1ac6b338cf
  - message_count: 37
    topic_metadata:
      name: /steap/sightings
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/Sightings
      type_description_hash: 
        RIHS01_5cb9290cbd9671b1cd6a1f89029808518cacf76ccd35d0b462e3d38bfc44ba71
  - message_count: 39
    topic_metadata:
      name: /steap/trajectory
      offered_qos_profiles: ''
      serialization_format: cdr
      type: steap_msgs/msg/Trajectory
      type_description_hash: 
        RIHS01_8801f680c98ae26f7c69fe6235d30b96caca3b06c44978e765d6fe54e6d4e516
  version: 8
