# A PrimeSense or an Xtion, from openni2_camera's camera_only.launch.py. Its depth is in camera_rgb_optical_frame.
/**:
  ros__parameters:
    drivers: {depth_topic: /camera/depth/image_raw}
