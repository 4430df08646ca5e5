# cmake -DFILES=a;b -DOUTPUT=page_files.cc -P embed.cmake writes the definition of PageFiles().
foreach(path IN LISTS FILES)
  get_filename_component(name ${path} NAME)
  file(SIZE ${path} size)
  file(READ ${path} bytes HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" bytes "${bytes}")
  string(APPEND entries "{\"${name}\", {\"${bytes}\", ${size}}},\n")
endforeach()
file(WRITE ${OUTPUT} "#include \"client/gateway/page_files.h\"
std::span<const hdfilter::gateway::PageFile> hdfilter::gateway::PageFiles() {
  static constexpr PageFile kFiles[] = {${entries}};
  return kFiles;
}
")
