# Warnings for mrvr's own targets. Projects that use the library choose theirs.
function(mrvr_enable_warnings target)
  if(MSVC)
    target_compile_options(${target} PRIVATE /W3 $<$<BOOL:${MRVR_WERROR}>:/WX>)
  else()
    target_compile_options(${target} PRIVATE
      -Wall -Wextra -Wpedantic $<$<BOOL:${MRVR_WERROR}>:-Werror>)
  endif()
endfunction()
