"""The node graph without ROS: its names, arguments and parameters, which nodes run, and their supervisor."""
