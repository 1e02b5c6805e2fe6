find_package(Threads REQUIRED)

# PyPI's cmeel-eigen keeps its files under cmeel.prefix, where CMake does not look by itself.
find_package(Python QUIET COMPONENTS Interpreter)
if(Python_FOUND)
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import sys; print(';'.join(p + '/cmeel.prefix' for p in sys.path))"
    OUTPUT_VARIABLE eigen_hints OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
find_package(Eigen3 3.4 REQUIRED NO_MODULE HINTS ${eigen_hints})

set(with_cholmod OFF)
if(WINDCORE_CHOLMOD)
  find_path(CHOLMOD_INCLUDE_DIR cholmod.h PATH_SUFFIXES suitesparse)
  find_library(CHOLMOD_LIBRARY cholmod)
  if(CHOLMOD_INCLUDE_DIR AND CHOLMOD_LIBRARY)
    set(with_cholmod ON)
  elseif(NOT WINDCORE_CHOLMOD STREQUAL "AUTO")
    message(FATAL_ERROR "CHOLMOD was not found. Install libsuitesparse-dev, or set WINDCORE_CHOLMOD=OFF.")
  endif()
endif()
message(STATUS "windcore: CHOLMOD ${with_cholmod}")
