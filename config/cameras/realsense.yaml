# A RealSense, from realsense2_camera's rs_launch.py. Its depth is in camera_depth_optical_frame.
/**:
  ros__parameters:
    drivers: {depth_topic: /camera/camera/depth/image_rect_raw}
