# The default settings. Copy only what you want to change into a file of your own. Pass that file
# as params_file:=FILE to steap launch, or as --params-file FILE to steap run and steap plan.
/**:
  ros__parameters:
    frames:
      # Name of the map frame.
      map: map
      # Name of the odometry frame.
      odom: odom
      # Prefix of every frame except the map frame; auto uses the namespace and a slash.
      prefix: auto

    mapper:
      # Cell size of a map that is built from sensors, in m.
      resolution: 0.03
      # Area of a map that is built from sensors, as x0, y0, x1, y1 in m.
      bounds: [-5.0, -5.0, 5.0, 5.0]
      # Device that builds the map: auto, cpu or cuda.
      backend: auto
      # Build a 2D map from laser scans instead of a 3D map.
      planar: false
      # Time between updates of the distance field while a map is built, in s.
      publish_period: 0.5
      # Continue building the loaded map instead of serving it unchanged.
      extend: false
      # Add obstacles that the sensors see, but the loaded map lacks, while driving.
      live: true
      # Which cells of a loaded 2D map are cleared when scans pass through them: never, seen (only
      # those that a scan hit first) or any.
      erase: seen
      # OccupancyGrid topic that the map comes from. With map:=topic, empty means map.
      topic: ""
      # Whether plans may cross the unknown cells of a map from a topic.
      allow_unknown: false

    localizer:
      # Maximum number of points used from one reading.
      max_points: 1200
      # Minimum number of usable points for a reading to give a pose.
      min_points: 20
      # Minimum fraction of points that must lie on the map's surfaces.
      min_fit: 0.5
      # Maximum rate at which each sensor's readings are aligned, in Hz.
      max_rate: 15.0
      # Run global localization on a 2D map if the robot is lost or has no initial pose.
      search: true
      # Device that computes the ICP sums: auto, cpu or cuda.
      backend: auto
      # Who localizes the robot and publishes map -> odom: steap, amcl, slam_toolbox, or tf for any
      # other node.
      source: steap
      # Smallest position error that is assumed of another node's pose, in m.
      tf_sigma: 0.02
      # Smallest heading error that is assumed of another node's pose, in rad.
      tf_yaw_sigma: 0.015

    planner:
      # Incremental solver of the factor graph: chain or isam2.
      solver: chain
      # Rate at which the estimate and the plan are updated, in Hz.
      rate: 10.0
      # Distance from an obstacle at which the obstacle cost begins, in m.
      margin: 0.2
      # Fraction of the robot's speed limits that plans use.
      speed_scale: 0.8
      # Whether the arm folds into its travel pose on a drive of over 2 m.
      tuck: true
      # Time after which a search for a path gives up, in s.
      search_timeout: 60.0
      # Position tolerance of a base goal, to be met with two sigmas to spare, in m.
      goal_tolerance: 0.05
      # Position tolerance of a tool goal, to be met with two sigmas to spare, in m.
      tool_tolerance: 0.02
      # Goal tolerance of the base's heading or the tool's orientation, in rad.
      yaw_tolerance: 0.05
      # Goal tolerance of each joint, in rad or m.
      joint_tolerance: 0.02
      # Distance within which the base must pass a waypoint, in m.
      waypoint_tolerance: 0.3
      # Whether follow_waypoints ends at a waypoint that it cannot reach.
      stop_on_missed_waypoint: false
      # Smallest odometry error that is assumed, as a fraction of the motion (one sigma).
      odometry_error: 0.013
      # Time without a pose from the localizer after which the robot stops, in s.
      pose_timeout: 1.0
      # Time that a goal waits for missing input or for progress before it fails, in s.
      patience: 10.0
      # Time that the robot waits for a blocked path to clear before the goal fails, in s.
      blocked_timeout: 30.0

    hardware:
      # Rate of velocity commands, in Hz.
      rate: 50.0
      # Age of the trajectory, odometry or joint states at which the robot stops, in s.
      timeout: 0.35
      # Time without a message from the planner after which the robot stops, in s.
      heartbeat_timeout: 0.25
      # Age of a range sensor's last usable reading at which the robot stops, in s.
      reading_timeout: 1.0
      # Stop if a sensor sees an obstacle in the space that the robot needs for braking.
      stop_zone: true
      # Proportional gain from tracking error to commanded velocity, in 1/s.
      gain: 2.0
      # Maximum gain of the observer that cancels the base's velocity errors, in 1/s.
      disturbance_gain: 15.0
      # Publish cmd_vel as TwistStamped instead of Twist.
      stamped_cmd_vel: false

    drivers:
      # Driver of the base: twist, mecanum or vector.
      base: twist
      # Driver of the arm: velocity, trajectory or kinova.
      arm: velocity
      # Topic for base commands; if empty, the driver's default.
      base_topic: ""
      # Topic for arm commands; if empty, the driver's default.
      arm_topic: ""
      # Odometry topic, for the robot and mapping launches.
      odom_topic: odom
      # Joint state topic, for the robot and mapping launches.
      joint_states_topic: joint_states
      # Laser scan topics, for the robot and mapping launches.
      scan_topic: scan
      # Depth image topics, for the robot and mapping launches.
      depth_topic: "depth/image_raw"
      # CameraInfo topic of each depth topic; if empty, camera_info in its namespace.
      camera_info_topic: ""
      # Point cloud topics, for the robot and mapping launches.
      cloud_topic: points
      # Address of the Vector's rosbridge server, as HOST or HOST:PORT.
      address: ""
      # Drive the Vector only while vector_watchdog.py is running on it.
      watchdog: true
      # Move the Vector's torso to its locked height at startup.
      move_torso: false
      # Plan and display, but send nothing to the robot.
      dry_run: false

    black_box:
      # Save the last inputs when a goal fails.
      enabled: true
      # Folder for the boxes; if empty, steap_ros/black_box in ROS_HOME.
      folder: ""
      # Time before the failure that a box holds, in s.
      seconds: 30.0
      # Disk space for all boxes in the folder, in MB; the oldest go first.
      max_megabytes: 1000.0
