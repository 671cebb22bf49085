// Finds a gene among those that the page holds, and unpacks its values.

import { genes } from "./data.js";

// Grey for cells without the gene, and then from yellow to dark red.
const GENE_COLORS = [
  ...["#cfd4d9", "#fee187", "#fed470", "#febf5a", "#feab49", "#fd9740", "#fd7c37", "#fc5b2e"],
  ...["#f43d25", "#e6211e", "#d41020", "#c00225", "#a10026", "#800026", "#660020", "#4d0019"],
];
const featuresByName = new Map(genes.names);
genes.features.forEach(({ title }, feature) => featuresByName.set(title, featuresByName.get(title) ?? [feature]));

export const geneNames = () => [...featuresByName.keys()];

export const isOnPage = (name) => featuresByName.has(name);

// Gives the names that a search stands for: the very name, or else those that differ only in case or in what follows.
export function searchGenes(text) {
  if (isOnPage(text)) return [text];
  const wanted = text.toLowerCase();
  const isSame = (name) => name.toLowerCase().replace(/ \(.*\)$|-$/, "") === wanted;
  return geneNames().filter(isSame);
}

export function similarGenes(text) {
  const start = text.toLowerCase().slice(0, Math.max(text.length - 1, 2));
  return geneNames().filter((name) => name.toLowerCase().startsWith(start)).slice(0, 12);
}

async function unpack(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Int8Array(await new Response(stream).arrayBuffer());
}

// `others` are the further features of that name, such as a gene's protein.
export async function geneColoring(name) {
  const [{ title, ends, shades }, ...others] = featuresByName.get(name).map((feature) => genes.features[feature]);
  const otherTitles = others.map((other) => other.title).filter((other) => other !== title);
  return { isGene: true, name, title, ends, codes: await unpack(shades), colors: GENE_COLORS, others: otherTitles };
}
