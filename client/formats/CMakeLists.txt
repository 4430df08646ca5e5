find_package(PkgConfig REQUIRED)
pkg_check_modules(
  codecs REQUIRED IMPORTED_TARGET
  cfitsio gdal hdf5 libjpeg libopenjp2 libpng libtiff-4 libwebp libwebpmux netcdf OpenEXR zlib)
find_package(BZip2 REQUIRED)
# From the folder of the HDF5 that was found, and from no other.
find_library(HDF5_HL_LIBRARY NAMES hdf5_hl NAMES_PER_DIR HINTS ${codecs_hdf5_LIBDIR} ${codecs_LIBRARY_DIRS}
             NO_DEFAULT_PATH REQUIRED)
find_path(LZF_INCLUDE_DIR lzf.h PATH_SUFFIXES liblzf REQUIRED)
find_library(LZF_LIBRARY lzf REQUIRED)

add_library(
  hdfilter_formats STATIC
  enlarge.cc
  folder.cc
  format.cc
  match.cc
  read.cc
  staging.cc
  withhold.cc
  write.cc
  arrays/fits.cc
  arrays/flo.cc
  arrays/mat.cc
  arrays/mat5.cc
  arrays/mat73.cc
  arrays/npy.cc
  arrays/npz.cc
  catalogues/catalogue.cc
  catalogues/cf_grid.cc
  catalogues/cf_values.cc
  catalogues/hdf5.cc
  catalogues/hdf5_ids.cc
  catalogues/minc.cc
  catalogues/netcdf.cc
  catalogues/netcdf_header.cc
  catalogues/new_entry.cc
  catalogues/products.cc
  catalogues/subject.cc
  common/array.cc
  common/axes.cc
  common/coding.cc
  common/compression.cc
  common/file.cc
  common/foreign.cc
  common/losses.cc
  common/missing.cc
  common/parts.cc
  common/samples.cc
  common/text.cc
  common/units.cc
  common/variables.cc
  maps/crs.cc
  maps/envi.cc
  maps/envi_files.cc
  maps/envi_header.cc
  maps/esri.cc
  maps/gdal.cc
  maps/gdal_metadata.cc
  maps/world_file.cc
  pictures/bmp.cc
  pictures/exif.cc
  pictures/exr.cc
  pictures/jpeg.cc
  pictures/jpeg2000.cc
  pictures/location.cc
  pictures/png.cc
  pictures/pnm.cc
  pictures/webp.cc
  scans/dicom.cc
  scans/dicom_dataset.cc
  scans/dicom_file.cc
  scans/dicom_mosaic.cc
  scans/dicom_pixels.cc
  scans/dicom_write.cc
  scans/mrc.cc
  scans/nifti.cc
  scans/nrrd.cc
  tiff/geotiff.cc
  tiff/tiff.cc
  tiff/tiff_colours.cc
  tiff/tiff_directory.cc
  tiff/tiff_pages.cc
  tiff/tiff_stack.cc
  tiff/tiff_tags.cc)
target_include_directories(hdfilter_formats SYSTEM PRIVATE ${LZF_INCLUDE_DIR})
target_link_libraries(
  hdfilter_formats
  PUBLIC hdfilter::core absl::strings
  PRIVATE absl::cleanup absl::str_format BZip2::BZip2 dcmdata dcmjpeg dcmjpls ${HDF5_HL_LIBRARY} ${LZF_LIBRARY}
          oflog ofstd PkgConfig::codecs)
