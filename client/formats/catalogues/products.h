// The conventions of instruments and programs that do not follow CF: EMIT, PRISMA, NEON, NeXus,
// ODIM radar, Imaris and BigDataViewer.

#ifndef HDFILTER_CLIENT_FORMATS_CATALOGUES_PRODUCTS_H_
#define HDFILTER_CLIENT_FORMATS_CATALOGUES_PRODUCTS_H_

#include "client/formats/catalogues/subject.h"

namespace hdfilter::formats {

// The axes that the product is known to have. Empty if it is none of them.
std::string AxesOfProduct(const Subject& subject);

// Adds what the product says of its numbers outside the array's own attributes.
void AddCodingOfProduct(const Subject& subject, Coding& coding);

// Sets the scale and offset, the wavelengths and the bad bands.
void ReadBands(const Subject& subject, Array& array);

}  // namespace hdfilter::formats

#endif  // HDFILTER_CLIENT_FORMATS_CATALOGUES_PRODUCTS_H_
