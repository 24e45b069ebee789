import { join } from "node:path"
import { Project, ts } from "ts-morph"
import { publicEntries } from "../entries.js"
import { ROOT } from "../workspaces.js"

export interface Member {
  readonly name: string
  readonly type: string
  readonly doc: string
  /** An option that a schema gives, and whose description is there. */
  readonly isFromSchema?: boolean
}

export interface Export extends Member {
  readonly isValue: boolean
  readonly members: ReadonlyArray<Member>
}

const FORMAT = ts.TypeFormatFlags.NoTruncation | ts.TypeFormatFlags.UseAliasDefinedOutsideCurrentScope

/** All that the package exports, by module. TypeScript 7 has no API yet, so ts-morph reads it. */
export function publicExports(): Map<string, Array<Export>> {
  const entries = publicEntries()
  const compilerOptions = {
    strict: true,
    exactOptionalPropertyTypes: true,
    target: ts.ScriptTarget.ESNext,
    module: ts.ModuleKind.NodeNext,
  }
  const project = new Project({ compilerOptions })
  project.addSourceFilesAtPaths(entries.map(({ source }) => join(ROOT, source)))
  const program = project.getProgram().compilerObject
  const checker = program.getTypeChecker()
  const docOf = (symbol: ts.Symbol | undefined): string =>
    ts.displayPartsToString(symbol?.getDocumentationComment(checker)).replace(/\s+/g, " ")
  const spell = (type: ts.Type, flags = FORMAT): string =>
    checker.typeToString(type, undefined, flags).replace(/import\("[^"]*"\)\./g, "")

  const isOurs = ({ declarations = [] }: ts.Symbol): boolean =>
    declarations.every((each) => !each.getSourceFile().fileName.includes("/node_modules/"))
  const isOffered = (symbol: ts.Symbol): boolean =>
    isOurs(symbol) &&
    !symbol.name.startsWith("__") &&
    !symbol.getJsDocTags().some(({ name }) => name === "internal") &&
    !symbol.declarations?.some(
      (each) => ts.getCombinedModifierFlags(each) & ts.ModifierFlags.NonPublicAccessibilityModifier,
    )
  const membersOf = (type: ts.Type): Array<Member> =>
    (type.flags & (ts.TypeFlags.Object | ts.TypeFlags.Intersection) && !checker.isArrayLikeType(type)
      ? type.getProperties()
      : []
    )
      .filter(isOffered)
      .map((member) => {
        const memberType = checker.getTypeOfSymbol(member)
        const name = member.name + (member.flags & ts.SymbolFlags.Optional ? "?" : "")
        return {
          name,
          type: spell(memberType),
          isFromSchema: !member.declarations?.some((each) => !ts.isPropertyAssignment(each)),
          doc: docOf(member) || (memberType.getCallSignatures().length > 0 ? docOf(memberType.symbol) : ""),
        }
      })
      .sort(byName)

  function describe(exported: ts.Symbol): Export {
    const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
    const isValue =
      (symbol.flags & ts.SymbolFlags.Value) !== 0 &&
      !exported.declarations?.some(ts.isTypeOnlyImportOrExportDeclaration)
    const value = isValue ? checker.getTypeOfSymbol(symbol) : undefined
    const declared = symbol.flags & ts.SymbolFlags.Type ? checker.getDeclaredTypeOfSymbol(symbol) : undefined
    const members = [value, declared]
      .flatMap((type) => (type ? membersOf(type) : []))
      .filter(({ name }) => name !== "prototype")
    const type =
      members.length > 0 ? "" : spell((value ?? declared) as ts.Type, FORMAT | ts.TypeFormatFlags.InTypeAlias)
    return { name: exported.name, doc: docOf(symbol), isValue, type, members }
  }

  return new Map(
    entries.map(({ specifier, source }) => {
      const module = checker.getSymbolAtLocation(
        program.getSourceFile(join(ROOT, source)) as ts.SourceFile,
      ) as ts.Symbol
      return [specifier, checker.getExportsOfModule(module).map(describe).sort(byName)]
    }),
  )
}

const byName = (left: Member, right: Member): number => (left.name < right.name ? -1 : 1)
