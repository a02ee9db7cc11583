# The module _core. It exports one symbol, so its core needs no names of its own.
find_package(pybind11 3.0 CONFIG REQUIRED)

Python_add_library(_core MODULE WITH_SOABI module.cpp)
mrvr_add_core(_core fit.cpp)
foreach(target _core _core_fit)
  target_link_libraries(${target} PRIVATE pybind11::headers Python::Module)
endforeach()
if(SKBUILD)
  install(TARGETS _core LIBRARY DESTINATION mrvr)
endif()
