/**:
  ros__parameters:
    use_sim_time: false
    frames: {map: world}
    mapper:
      resolution: 0.05
      bounds: [-1.0, -2.0, 3.0, 4.5]
      live: false
    localizer:
      max_points: 1000
planner:
  ros__parameters:
    planner.speed_scale: 0.25
    drivers:
      base: mecanum
