/**:
  ros__parameters:
    frames:
      map: map
      odom: odom
      prefix: ''
    mapper:
      resolution: 0.03
      bounds:
      - -5.0
      - -5.0
      - 5.0
      - 5.0
      backend: auto
      planar: false
      publish_period: 0.5
      extend: false
      live: true
      erase: seen
      topic: ''
      allow_unknown: false
    localizer:
      max_points: 1200
      min_points: 20
      min_fit: 0.5
      max_rate: 15.0
      search: true
      backend: auto
      source: steap
      tf_sigma: 0.02
      tf_yaw_sigma: 0.015
    planner:
      solver: chain
      rate: 10.0
      margin: 0.2
      speed_scale: 0.8
      tuck: true
      search_timeout: 60.0
      goal_tolerance: 0.05
      tool_tolerance: 0.02
      yaw_tolerance: 0.05
      joint_tolerance: 0.02
      waypoint_tolerance: 0.3
      stop_on_missed_waypoint: false
      odometry_error: 0.013
      pose_timeout: 1.0
      patience: 10.0
      blocked_timeout: 30.0
    hardware:
      rate: 50.0
      timeout: 0.35
      heartbeat_timeout: 0.25
      reading_timeout: 1.0
      stop_zone: true
      gain: 2.0
      disturbance_gain: 15.0
      stamped_cmd_vel: false
    drivers:
      base: twist
      arm: velocity
      base_topic: ''
      arm_topic: ''
      odom_topic: odom
      joint_states_topic: joint_states
      scan_topic: scan
      depth_topic: depth/image_raw
      camera_info_topic: ''
      cloud_topic: points
      address: ''
      watchdog: true
      move_torso: false
      dry_run: false
    black_box:
      enabled: true
      folder: ''
      seconds: 3.0
      max_megabytes: 1000.0
