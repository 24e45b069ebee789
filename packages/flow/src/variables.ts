const VARIABLE = /\$(\$?)\{([A-Za-z_]\w*)\}/g

/** Replaces each `${NAME}` by the environment's value; `$${NAME}` stands for that text itself. */
export function expandVariables(text: string): { readonly expanded: string; readonly unset: string | undefined } {
  let unset: string | undefined
  const expanded = text.replace(VARIABLE, (whole, escaped: string, name: string) => {
    if (escaped !== "") return whole.slice(1)
    if (process.env[name] === undefined) unset ??= name
    return process.env[name] ?? whole
  })
  return { expanded, unset }
}
