cmake_minimum_required(VERSION 3.22)
project(forecast_example LANGUAGES CXX)

find_package(windcore 0.1 REQUIRED)
add_executable(forecast main.cpp)
target_link_libraries(forecast PRIVATE windcore::windcore)
