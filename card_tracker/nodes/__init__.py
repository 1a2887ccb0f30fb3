"""The only code that imports ROS: thin nodes, and conversion to and from messages."""
