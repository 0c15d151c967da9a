# libcurl is loaded at run time (libcurl.h), so only its headers are needed here.
libcurl = dependency('libcurl', version: '>= 7.88', required: get_option('s3'))
expat = dependency('expat', required: get_option('s3'))
nettle = dependency('nettle', required: get_option('s3'))

if libcurl.found() and expat.found() and nettle.found()
  s3_needs = [libcurl.partial_dependency(compile_args: true), expat, nettle, jansson, dependency('dl')]
  s3_sources = files(
    'address.c',
    'client.c',
    'connections.c',
    'credentials.c',
    'keys.c',
    'libcurl.c',
    'listing.c',
    'objects.c',
    'profile.c',
    'refusal.c',
    'reply.c',
    'request.c',
    'transfer.c',
    'upload.c',
  )
  if get_option('tests')
    # Only so that it is checked too.
    static_library('s3-disabled', 'disabled.c', dependencies: common)
  endif
else
  s3_needs = []
  s3_sources = files('disabled.c')
endif
