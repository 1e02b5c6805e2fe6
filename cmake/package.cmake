# What `cmake --install` leaves for find_package(windcore).
include(CMakePackageConfigHelpers)
include(GNUInstallDirs)
set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/windcore)

install(TARGETS windcore EXPORT windcoreTargets)
install(DIRECTORY cpp/ DESTINATION include/windcore FILES_MATCHING PATTERN "*.hpp"
        PATTERN bindings EXCLUDE PATTERN tests EXCLUDE)
install(EXPORT windcoreTargets NAMESPACE windcore:: DESTINATION ${config_dir})
configure_package_config_file(cmake/windcoreConfig.cmake.in windcoreConfig.cmake
                              INSTALL_DESTINATION ${config_dir})
write_basic_package_version_file(windcoreConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/windcoreConfig.cmake
              ${PROJECT_BINARY_DIR}/windcoreConfigVersion.cmake DESTINATION ${config_dir})
