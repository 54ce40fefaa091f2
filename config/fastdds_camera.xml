<?xml version="1.0"?>
<!-- A Fast DDS profile for the driver of a camera or a lidar; see docs/drivers.md.
     A publisher's shared memory is 0.5 MB by default, which is less than one 640 x 480 depth image.
     This adds a transport that holds six clouds of that size. It opens nothing to the network. -->
<dds>
  <profiles>
    <transport_descriptors>
      <transport_descriptor>
        <transport_id>steap_large_messages</transport_id>
        <type>SHM</type>
        <segment_size>33554432</segment_size>
        <port_queue_capacity>1024</port_queue_capacity>
      </transport_descriptor>
    </transport_descriptors>
    <participant profile_name="steap_camera" is_default_profile="true">
      <rtps>
        <userTransports><transport_id>steap_large_messages</transport_id></userTransports>
      </rtps>
    </participant>
  </profiles>
</dds>
