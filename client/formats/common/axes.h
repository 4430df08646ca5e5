// The way between the axes of a file and the filter's order: z, y, x, channels.

#ifndef HDFILTER_CLIENT_FORMATS_COMMON_AXES_H_
#define HDFILTER_CLIENT_FORMATS_COMMON_AXES_H_

#include "absl/status/statusor.h"
#include "client/formats/common/array.h"

namespace hdfilter::formats {

// Names the array's axes, and moves its samples into the order z, y, x, channels.
absl::StatusOr<Image> Arrange(Array array, const ReadOptions& options);

// Sets the shape and the channels that an array of `layout` has once it is arranged.
void SetShape(const Layout& layout, TensorInfo& info);

// The same layout for an array that has the spatial `shape` once it is arranged.
Layout ResizeLayout(Layout layout, const Dims& shape);

// The strides, in the arranged tensor, of each axis of `layout`.
Dims ArrangedStrides(const Layout& layout);

// The layout of the tensor's source if that fits it, and otherwise the tensor's own.
Layout LayoutFor(const TensorInfo& info, const Metadata& metadata);

// Whether the first of the tensor's three spatial axes is time.
bool IsFilm(const TensorInfo& info, const Metadata& metadata);

// The inverse of Arrange: the tensor's samples with these `strides` along the axes of `layout`.
absl::StatusOr<Buffer> Unarrange(const TensorView& tensor, const Layout& layout,
                                 const Dims& strides);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_COMMON_AXES_H_
