find_package(PkgConfig REQUIRED)
pkg_check_modules(
  codecs REQUIRED IMPORTED_TARGET
  cfitsio gdal hdf5 libjpeg libopenjp2 libpng libtiff-4 libwebp libwebpmux netcdf OpenEXR zlib)
find_package(BZip2 REQUIRED)
find_library(HDF5_HL_LIBRARY NAMES hdf5_serial_hl hdf5_hl REQUIRED)
# Debian's CMake configuration for nifti_clib names files that it does not ship.
find_path(NIFTI_INCLUDE_DIR nifti2_io.h PATH_SUFFIXES nifti REQUIRED)

add_library(
  hdfilter_formats STATIC
  array.cc
  axes.cc
  bmp.cc
  catalogue.cc
  compression.cc
  dicom.cc
  dicom_file.cc
  enlarge.cc
  envi.cc
  envi_files.cc
  envi_header.cc
  esri.cc
  exif.cc
  exr.cc
  file.cc
  fits.cc
  flo.cc
  folder.cc
  foreign.cc
  format.cc
  gdal.cc
  gdal_metadata.cc
  geotiff.cc
  hdf5.cc
  hdf5_ids.cc
  jpeg.cc
  jpeg2000.cc
  losses.cc
  mat.cc
  mat5.cc
  mat73.cc
  missing.cc
  mrc.cc
  netcdf.cc
  netcdf_header.cc
  nifti.cc
  npy.cc
  npz.cc
  nrrd.cc
  parts.cc
  png.cc
  pnm.cc
  read.cc
  samples.cc
  staging.cc
  text.cc
  tiff.cc
  tiff_colours.cc
  tiff_directory.cc
  tiff_pages.cc
  tiff_stack.cc
  tiff_tags.cc
  units.cc
  variables.cc
  webp.cc
  world_file.cc
  write.cc)
target_include_directories(hdfilter_formats SYSTEM PRIVATE ${NIFTI_INCLUDE_DIR})
target_link_libraries(
  hdfilter_formats
  PUBLIC hdfilter::core absl::strings
  PRIVATE absl::cleanup absl::str_format BZip2::BZip2 dcmdata dcmjpeg dcmjpls ${HDF5_HL_LIBRARY} nifti2 oflog ofstd
          PkgConfig::codecs)
