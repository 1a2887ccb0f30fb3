"""Which nodes run, and how: one description for `ros2 launch` and `card-tracker run`. Free of ROS."""
