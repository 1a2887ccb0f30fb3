/* The extension module, and its list of kernels. */
#include "call.h"

#define KERNELS(X) \
    X(alignment_boxes) X(alignment_align) \
    X(bias_revise) \
    X(segments_edge_pixels) \
    X(catch_likeness) X(catch_stretched) X(catch_refine) \
    X(constraints_linearise) \
    X(face_cells_of) X(face_blended) X(face_streak) \
    X(filter_update) \
    X(finder_misfit) X(finder_distinct) \
    X(learning_remembered) X(learning_blur_change) X(verdict_tally) X(measurement_shared_errors) \
    X(glance_merit) X(glance_completed) \
    X(lens_pixels) X(lens_undistort) X(lens_rays_of) X(shutter_row_delays) X(shutter_exposed_points) \
    X(memory_expect_from) \
    X(novelty_thumbnail) X(novelty_changed) \
    X(outline_locate) X(outline_fit) \
    X(planar_homogeneous) X(planar_warp) X(planar_rectangle_homography) X(planar_pose_from_homography) \
    X(planar_is_convex) \
    X(quads_turns) X(quads_extend) X(quads_fourth_sides) X(quads_parallelograms) X(quads_close) X(quads_directions) \
    X(quads_support) \
    X(patches_block_peaks) X(patches_brightest) X(patches_measure) \
    X(three_points_place_triangles) X(three_points_nearest_rays) X(three_points_pose_between) \
    X(se3_perturb) \
    X(segments_find_segments) X(segments_neighbours) X(segments_join) \
    X(snap_line_support) X(snap_choose_lines) \
    X(window_sample) X(window_shrunk)

#define ENTRY(name) \
    KERNEL(name); \
    static Object enter_##name(Object Py_UNUSED(module), Object const *arguments, Index count) { \
        return run(name, arguments, count); \
    }
KERNELS(ENTRY)

#define METHOD(name) {#name, (PyCFunction)(void (*)(void))enter_##name, METH_FASTCALL, NULL},
static PyMethodDef methods[] = {KERNELS(METHOD){NULL, NULL, 0, NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_kernels", .m_size = -1, .m_methods = methods};

PyMODINIT_FUNC PyInit__kernels(void) {
    Object module = prepare_calls() ? NULL : PyModule_Create(&definition);
    Object digest = module ? PyLong_FromLongLong(DIGEST) : NULL;
    if (!digest || PyModule_AddObjectRef(module, "DIGEST", digest)) Py_CLEAR(module);
    Py_XDECREF(digest);
    return module;
}
