"""Build `tf2_msgs/TFMessage` into this environment: `python -m card_tracker.nodes.make_tf2_msgs`.

PyPI's ROS wheels lack the message that /tf carries, but hold the generators that ROS builds it with. The result has
the same type hash as a ROS install's, so stock `tf2_ros` listeners accept it.
"""

from __future__ import annotations

import contextlib
import io
import json
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

_PACKAGE = "tf2_msgs"
_PREFIX = Path(sys.prefix)
_DEPENDENCIES = ["geometry_msgs", "std_msgs", "builtin_interfaces"]
_TYPE_SUPPORTS = ["rosidl_typesupport_fastrtps_c", "rosidl_typesupport_introspection_c"]
_LIBRARY = f"{_PACKAGE}_s__rosidl_typesupport_c.so"


def main() -> None:
    if not shutil.which("gcc") or not Path(sysconfig.get_path("include"), "Python.h").exists():
        sys.exit("Building tf2_msgs needs gcc and Python's headers. Install them: apt install g++ python3-dev")
    with tempfile.TemporaryDirectory() as folder:
        work = Path(folder)
        with contextlib.redirect_stdout(io.StringIO()):
            _generate(work)
        _compile(work)
        _install(work / _PACKAGE)
    print(f"Built {_PACKAGE} into {_PREFIX}.")


def _generate(work: Path) -> None:
    import rosidl_generator_c
    import rosidl_generator_py
    import rosidl_typesupport_c
    import rosidl_typesupport_fastrtps_c
    import rosidl_typesupport_introspection_c
    from rosidl_adapter.msg import convert_msg_to_idl
    from rosidl_generator_type_description import generate_type_hash

    output, definition = work / _PACKAGE, Path("msg/TFMessage.msg")
    (work / "msg").mkdir()
    (work / definition).write_text("geometry_msgs/TransformStamped[] transforms\n")
    convert_msg_to_idl(work, _PACKAGE, definition, work / "msg")

    def arguments(generator: str) -> str:
        values = {
            "package_name": _PACKAGE,
            "output_dir": str(output),
            "template_dir": str(_PREFIX / "share" / generator / "resource"),
            "idl_tuples": [f"{work}:msg/TFMessage.idl"],
            "target_dependencies": [],
            "ros_interface_dependencies": [],
            "ros_interface_files": [str(work / definition)],
            "include_paths": [f"{name}:{_PREFIX}/share/{name}" for name in _DEPENDENCIES],
            "type_description_tuples": [f"msg/TFMessage.idl:{output}/msg/TFMessage.json"],
        }
        path = work / f"{generator}.json"
        path.write_text(json.dumps(values))
        return str(path)

    generate_type_hash(arguments("rosidl_generator_type_description"))
    rosidl_generator_c.generate_c(arguments("rosidl_generator_c"))
    rosidl_typesupport_fastrtps_c.generate_typesupport_fastrtps_c(arguments("rosidl_typesupport_fastrtps_c"))
    rosidl_typesupport_introspection_c.generate_c(arguments("rosidl_typesupport_introspection_c"))
    rosidl_typesupport_c.generate_c(arguments("rosidl_typesupport_c"), _TYPE_SUPPORTS)
    rosidl_generator_py.generate_py(arguments("rosidl_generator_py"), ["rosidl_typesupport_c"])
    for generator in ["rosidl_generator_c", *_TYPE_SUPPORTS]:  # what CMake's configure_file() would do
        header = f"{generator}__visibility_control.h"
        text = (_PREFIX / "share" / generator / "resource" / f"{header}.in").read_text()
        text = text.replace("@PROJECT_NAME@", _PACKAGE).replace("@PROJECT_NAME_UPPER@", _PACKAGE.upper())
        (output / "msg" / header).write_text(text)
    (output / "__init__.py").touch()


def _compile(work: Path) -> None:
    output = work / _PACKAGE
    includes = [work, _PREFIX / "include", *(_PREFIX / "include").iterdir(), sysconfig.get_path("include")]
    kinds = ["rosidl_generator_c", "rosidl_generator_py", *_TYPE_SUPPORTS]
    libraries = [f"{name}__{kind}" for name in _DEPENDENCIES for kind in kinds] + _TYPE_SUPPORTS
    libraries += ["rosidl_typesupport_fastrtps_cpp", "rosidl_typesupport_c", "rosidl_runtime_c", "rcutils", "fastcdr"]
    command = ["gcc", "-shared", "-fPIC", "-O2", "-o", str(output / _LIBRARY)]
    command += [str(source) for pattern in ("*.c", "*.cpp") for source in output.rglob(pattern)]
    command += [f"-I{folder}" for folder in [*includes, np.get_include()]]
    command += [f"-L{_PREFIX}/lib", *(f"-l{name}" for name in [*libraries, "stdc++"])]
    if subprocess.run(command).returncode:
        sys.exit("gcc could not build tf2_msgs. It needs C++ support: apt install g++ python3-dev")


def _install(output: Path) -> None:
    destination = Path(sysconfig.get_path("platlib")) / _PACKAGE
    shutil.rmtree(destination, ignore_errors=True)
    shutil.copytree(output, destination, ignore=shutil.ignore_patterns("*.c", "*.cpp", "*.h", "detail"))
    for support in _TYPE_SUPPORTS:  # rosidl_typesupport_c loads these by name
        link = _PREFIX / "lib" / f"lib{_PACKAGE}__{support}.so"
        link.unlink(missing_ok=True)
        link.symlink_to(destination / _LIBRARY)


if __name__ == "__main__":
    main()
