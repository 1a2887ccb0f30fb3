# card_tracker on the official ROS 2 image. See docs/install.md. This file has not been built by the project's CI.
ARG ROS_DISTRO=jazzy
FROM ros:${ROS_DISTRO}-ros-base
SHELL ["/bin/bash", "-c"]
WORKDIR /workspace

# The manifest alone first, so that a change to the code does not install everything again.
COPY package.xml src/card_tracker/
RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-pip libegl1 libgl1-mesa-dri libopengl0 \
    && rosdep update --rosdistro "$ROS_DISTRO" \
    && rosdep install --from-paths src --ignore-src -y -t build -t exec \
    && rm -rf /var/lib/apt/lists/*

# These two have no apt package. ROS's compiled modules need the NumPy that they were built against.
RUN PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --no-cache-dir 'rosbags>=0.11.9' \
    'trimesh; python_version >= "3.11"' 'trimesh<5; python_version < "3.11"' \
    "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"

COPY . src/card_tracker/
RUN source "/opt/ros/$ROS_DISTRO/setup.bash" && colcon build

# `ros2 launch` waits for its nodes to finish their bag and report only on SIGINT.
STOPSIGNAL SIGINT
ENTRYPOINT ["/bin/bash", "-c", "source /workspace/install/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "card_tracker", "demo.launch.py"]
