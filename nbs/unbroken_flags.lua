-- A browser may break a line after any hyphen, which would cut a flag such as --pixel-arcmin in two.
function Code(code)
  if not code.text:find("%-%-") then
    return nil
  end
  local escaped = code.text:gsub("[&<>]", { ["&"] = "&amp;", ["<"] = "&lt;", [">"] = "&gt;" })
  local words = escaped:gsub("%S+", '<span class="text-nowrap">%0</span>')
  return pandoc.RawInline("html", "<code>" .. words .. "</code>")
end
