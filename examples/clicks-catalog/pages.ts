import { type Document, IDerivation, type SourceFromClicks } from "flow/site/pages.ts"

export class Derivation extends IDerivation {
  fromClicks({ doc }: { doc: SourceFromClicks }): Array<Document> {
    return [{ path: new URL(doc.url).pathname, clicks: 1 }]
  }
}
