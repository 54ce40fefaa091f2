# The default settings. Copy what you want to change into a file of your own, and pass that as
# params_file:=FILE to steap launch, or as --params-file FILE to steap run.
/**:
  ros__parameters:
    frames:
      map: map                        # The map's frame
      odom: odom                      # The odometry's frame
      prefix: auto                    # Goes before every frame but the map's. auto: the namespace and /
    mapper:
      resolution: 0.03                # A cell's edge in a map built from sensors, m
      bounds: [-5.0, -5.0, 5.0, 5.0]  # The rectangle to map from sensors: x0, y0, x1, y1, m
      backend: auto                   # Where a map is built: auto, cpu, cuda
      planar: false                   # Build a 2D map from scans, instead of a 3D one
      publish_period: 0.5             # The time between updates of the field while readings keep coming, s
      extend: false                   # Go on mapping from the given map, instead of serving it as it is
      live: true                      # While driving, add what is not on a loaded map to its obstacles
      erase: seen                     # What goes from a loaded 2D map when scans pass through it: never, seen (only what they met before), any
    localizer:
      max_points: 1200                # The most points of one reading that are used
      min_points: 20                  # With fewer usable points there is too little to see
      min_fit: 0.5                    # The share of points that must lie on the map's surfaces
      max_rate: 15.0                  # The most readings a second that are aligned, from each sensor
      search: true                    # On a 2D map, find the robot when it has no initial pose, or is lost
      backend: auto                   # Where the ICP sums are computed: auto, cpu, cuda
    planner:
      solver: chain                   # The incremental solver: chain or isam2
      rate: 10.0                      # STEAP steps a second
      margin: 0.2                     # Nearer than this, an obstacle has a cost, m
      speed_scale: 0.8                # The share of the speed limits that plans use
      goal_tolerance: 0.05            # How near to the goal the base must surely be, m
      tool_tolerance: 0.02            # The same for the tool, if the goal is the tool's, m
      yaw_tolerance: 0.05             # The same for the base's heading or the tool's orientation, rad
      joint_tolerance: 0.02           # The same for each joint, rad or m
      waypoint_tolerance: 0.3         # How near to a waypoint the base passes, m
      odometry_error: 0.013           # The share of a motion by which odometry is off, one sigma
      pose_timeout: 1.0               # Without a pose for this long, the robot stops, s
      patience: 10.0                  # How long a goal waits for missing input or for progress, s
      blocked_timeout: 30.0           # How long the robot stands waiting for a way to open, s
    hardware:
      rate: 50.0                      # Commands a second
      timeout: 0.35                   # An older trajectory, odometry or joint state means stop, s
      heartbeat_timeout: 0.25         # No word from the planner for this long means stop, s
      stop_zone: true                 # Stop for returns in the space that braking would sweep
      gain: 2.0                       # Commanded speed for each unit of tracking error, 1/s
      disturbance_gain: 15.0          # How fast, at most, velocity errors are cancelled, 1/s
      stamped_cmd_vel: false          # Publish cmd_vel as TwistStamped instead of Twist
    drivers:
      base: twist                     # The base's driver: twist, mecanum or vector
      arm: velocity                   # The arm's driver: velocity, trajectory or kinova
      base_topic: ""                  # For the base's commands. If empty: the driver's usual one
      arm_topic: ""                   # The same for the arm's
      odom_topic: odom                # What the robot and mapping launches read as odom
      scan_topic: scan                # The same for scan
      depth_topic: "depth/image_raw"  # The same for depth; camera_info is beside it
      address: ""                     # The Vector's rosbridge server: HOST or HOST:PORT
      watchdog: true                  # Drive the Vector only while vector_watchdog.py runs on it
      move_torso: false               # At the start, send the Vector's torso to its locked height
      dry_run: false                  # Plan and show, but send the robot nothing
