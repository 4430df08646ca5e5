// What the process does with the memory that requests have freed.

#ifndef HDFILTER_SERVER_HEAP_H_
#define HDFILTER_SERVER_HEAP_H_

#include <cstddef>

namespace hdfilter::server {

// Fresh pages cost a photograph more than its trip over loopback, so from now on freed memory is
// kept for the next request.
void KeepFreedMemory();

// Gives all that is kept back to the system.
void ReturnFreedMemory();

size_t ResidentBytes();

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_HEAP_H_
