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

// For when `new_bytes` are about to be allocated. A large block cannot reuse what is kept, so that
// is returned if the process holds more than `unreserved_bytes`, the free part of its budget.
void MakeRoom(size_t new_bytes, size_t unreserved_bytes);

size_t ResidentBytes();

}  // namespace hdfilter::server

#endif  // HDFILTER_SERVER_HEAP_H_
