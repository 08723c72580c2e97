config_dep = declare_dependency(include_directories: '.', dependencies: link_dep)
