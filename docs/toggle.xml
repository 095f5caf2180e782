<?xml version="1.0" encoding="UTF-8"?>
<!-- Two genes that repress each other, after Gardner, Cantor and Collins (2000). -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="toggle" name="A genetic toggle switch">
    <listOfCompartments>
      <compartment id="cell" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="u" name="repressor 1" compartment="cell" initialConcentration="1" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="v" name="repressor 2" compartment="cell" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="a1" name="synthesis of repressor 1" value="5" constant="true"/>
      <parameter id="a2" name="synthesis of repressor 2" value="5" constant="true"/>
      <parameter id="n" name="cooperativity" value="2" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="make_u" reversible="false">
        <listOfProducts><speciesReference species="u" stoichiometry="1" constant="true"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="v"/></listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><times/><ci>cell</ci><ci>a1</ci></apply><apply><plus/><cn type="integer">1</cn><apply><power/><ci>v</ci><ci>n</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="make_v" reversible="false">
        <listOfProducts><speciesReference species="v" stoichiometry="1" constant="true"/></listOfProducts>
        <listOfModifiers><modifierSpeciesReference species="u"/></listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><divide/><apply><times/><ci>cell</ci><ci>a2</ci></apply><apply><plus/><cn type="integer">1</cn><apply><power/><ci>u</ci><ci>n</ci></apply></apply></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_u" reversible="false">
        <listOfReactants><speciesReference species="u" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>u</ci></apply></math>
        </kineticLaw>
      </reaction>
      <reaction id="lose_v" reversible="false">
        <listOfReactants><speciesReference species="v" stoichiometry="1" constant="true"/></listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML"><apply><times/><ci>cell</ci><ci>v</ci></apply></math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
