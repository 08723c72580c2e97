core_dep = declare_dependency(include_directories: '.', dependencies: [config_dep, jansson])
